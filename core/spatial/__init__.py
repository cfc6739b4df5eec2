"""Operations on images in memory that look at a pixel's neighbours. numpy and scipy only."""
